"""The running service: the only code that does asynchronous work or knows of NATS."""
