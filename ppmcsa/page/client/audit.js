// This module holds a signed result against what a bidder sent, as the Python client's audit does.

import { VerificationError } from "../protocol/errors.js";
import { partIn } from "../protocol/published.js";
import { isSignedBy } from "../protocol/submission.js";
import { overruledBy } from "./receipts.js";

const EVIDENCE = "Save the signed result and your receipts, and show them to the operator.";

/** Both parties signed `document`, but it does not agree with the bidder's receipts. */
export class UnverifiedError extends VerificationError {
  constructor(why, document) {
    super(`${why} ${EVIDENCE}`);
    this.document = document;
  }
}

/** Gives the `digests` that a verified result counts, and the one that it has `named` for `id`. */
function read(signed, line, id) {
  if (signed.root) {
    const document = { ...signed, ...line }; // A summary names a bidder only through its line.
    return { document, named: line?.you.submission, digests: signed.counted };
  }
  return {
    document: { ...signed, you: partIn(signed, id) },
    named: signed.counted.find(([name]) => name === id)?.[1],
    digests: signed.counted.map(([, digest]) => digest),
  };
}

function mismatch(counted, receipted) {
  if (!counted.size) return "The result leaves out your submission.";
  const which =
    receipted?.submission.kind === "withdraw"
      ? "although you withdrew"
      : "that is not your latest one here";
  return (
    `The result counts a submission in your name ${which}. ` +
    "If you also bid from somewhere else, load those receipts."
  );
}

/**
 * Checks a signed result against one id's `messages`, and throws if they disagree. It gives the
 * `document` that `ppmcsa verify` takes, with the bidder's part as `you` if that could be had.
 * `stands` is the message that the result follows, if it is among `messages`. `displaced` says that
 * it has no receipt, and took the place of one that has. For `overruled`, see `overruledBy`.
 */
export async function audit(signed, line, { id, key, messages }) {
  const { document, named, digests } = read(signed, line, id);
  const refuse = (why) => {
    throw new UnverifiedError(why, document);
  };
  const history = [];
  for (const sent of messages) {
    if (sent.submission.announcement !== signed.announcement) continue;
    // Other pages can write to the browser's storage, so a message needs some signature.
    if (sent.receipt || (await isSignedBy(sent.submission, key))) history.push(sent);
  }
  if (!history.length && messages.some((sent) => sent.receipt)) {
    refuse(`This is not the auction ${signed.auction} that your receipts are for.`);
  }
  if (named && !digests.includes(named)) {
    refuse("Your own result is of a submission that the summary leaves out.");
  }
  const counted = new Set(history.map((sent) => sent.digest).filter((d) => digests.includes(d)));
  if (named) counted.add(named);

  // The last receipted message must stand, unless a later one arrived and its receipt did not.
  const receipted = history.findLast((sent) => sent.receipt);
  // An active auction holds an id to one key, so no message under another can stand.
  const heldTo = receipted?.submission.key;
  const possible = history
    .slice(receipted ? history.indexOf(receipted) : 0)
    .filter(({ submission }) => !heldTo || submission.key === heldTo);
  const stands = possible.find(({ submission, digest }) => {
    if (submission.kind === "withdraw") return counted.size === 0;
    return counted.size === 1 && counted.has(digest);
  });
  if (!stands) {
    if ([id, ...possible.map((sent) => sent.digest)].some((own) => signed.excluded.includes(own))) {
      refuse("You were excluded: a party reports that your share did not open.");
    }
    if (receipted || counted.size > 1) refuse(mismatch(counted, receipted));
  }
  if (counted.size && !named) {
    if (!signed.root) refuse("The outcome counts your submission under another id.");
    if (await isSignedBy(stands.submission, key)) {
      refuse("The summary counts your submission, but your own result is withheld.");
    }
  }
  // A line goes only to the key that submitted, so another key's bid may stand unseen.
  if (signed.root && !counted.size) {
    const withdrewWithThisKey = receipted && (await isSignedBy(stands.submission, key));
    if (!withdrewWithThisKey) return { document, counted: false };
  }
  const displaced = Boolean(receipted && stands !== receipted);
  const overruled = overruledBy(stands, history);
  return { document, stands, displaced, overruled, counted: counted.size > 0 };
}
