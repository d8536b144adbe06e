// The failures that a bidder can expect. Each message names a cause and a remedy, and no secret.

export class Failure extends Error {}

export class InputError extends Failure {}

/** Something is not what the pinned keys vouch for. */
export class VerificationError extends Failure {}

/** The gateway is unreachable or off the protocol. Trying again may help. */
export class LinkError extends Failure {}

/** A daemon said no. `code` is one of those in docs/protocol.md. */
export class RefusedError extends Failure {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}
