"""A bare nats-py worker: it fetches, publishes so many bytes for each message, and acks."""

import asyncio
import sys

import nats


async def work(url, size, batch):
    client = await nats.connect(url)
    stream, body = client.jetstream(), bytes(size)
    for name in ("in", "out"):
        await stream.add_stream(name=f"bare_{name}", subjects=[f"bare.{name}"])
    subscription = await stream.pull_subscribe("bare.in", "bare")
    print("ready", flush=True)

    async def answer(message):
        await stream.publish("bare.out", body, timeout=30)
        await message.ack()

    while True:
        try:
            await asyncio.gather(*map(answer, await subscription.fetch(batch, timeout=1)))
        except TimeoutError:
            continue


if __name__ == "__main__":
    asyncio.run(work(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
