"""The failures that a caller can expect. Each message names its cause and holds no secret."""


class Error(Exception):
    """Every expected failure is one of these. The command line prints it and exits with 1."""


class InputError(Error, ValueError):
    """The caller's input or usage is wrong. The command line exits with 2."""


class VerificationError(Error):
    """A signature, receipt or outcome is not what the pinned keys vouch for."""


class LinkError(Error):
    """A peer is unreachable or silent, or breaks the protocol. Trying again may help."""


class StorageError(Error):
    """A store could not be read or written, and nothing was changed."""


class RefusedError(Error):
    """A daemon understood the request and said no. `code` is a key of `protocol.problems`."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code


class UpgradeError(VerificationError):
    """Both parties signed a document, and it holds something that this release does not know."""
