// A bidder can expect these failures. Each message names a cause and a remedy, and no secret.

export class Failure extends Error {}

export class InputError extends Failure {}

/** A document is not what the two parties' pinned keys vouch for. */
export class VerificationError extends Failure {}

/** The gateway cannot be reached, or does not follow the protocol. Trying again may help. */
export class LinkError extends Failure {}

/** The gateway reports a refusal, which nobody signs. docs/protocol.md lists each `code`. */
export class RefusedError extends Failure {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}
