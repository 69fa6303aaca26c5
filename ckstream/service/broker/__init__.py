"""NATS JetStream: starting it, reaching it, and moving messages in and out."""
