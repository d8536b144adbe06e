"""The signed documents: announcement, submission, receipt and outcome (docs/protocol.md)."""
