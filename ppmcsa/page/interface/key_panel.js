// Making, loading and saving a key. It lives in this tab's memory and in its file, nowhere else.

import { Bidder } from "../client/bidder.js";
import { readText } from "../client/files.js";
import { checkedId, newKeyFile, readKeyFile, writeKeyFile } from "../client/keyfile.js";
import { Failure, InputError } from "../protocol/errors.js";
import {
  action, button, download, field, fileButton, fill, h, heading, named, note, readAll,
} from "./elements.js";

/** Runs a reader on a file's text, and names the file in its refusal. */
export async function readFile(file, reader) {
  try {
    return await reader(await readText(file));
  } catch (fault) {
    if (!(fault instanceof Failure)) throw fault;
    throw new InputError(`Cannot use “${file.name}”: ${fault.message}`);
  }
}

function fileName({ id }) {
  return `${id.match(/[\p{L}\p{N}]+/gu)?.join("-").match(/^.{1,48}/u)[0] ?? "bidder"}.toml`;
}

const save = (file) => download(fileName(file), writeKeyFile(file));

const REQUIREMENTS = {
  requireActive: ["Require active security", "Only auctions that hold even if one party cheats."],
  requireVetted: ["Require vetted bidders", "Only auctions in which the agent admits each bidder."],
};

/** A box for each, which sets it in `chosen`. */
function requirements(chosen, changed) {
  return Object.entries(REQUIREMENTS).map(([name, [label, remark]]) => {
    const onchange = ({ target }) => {
      chosen[name] = target.checked;
      changed?.();
    };
    const box = h("input", { type: "checkbox", checked: Boolean(chosen[name]), onchange });
    return h("label.check", box, h("span", label, h("small", remark)));
  });
}

export class KeyPanel {
  element = h("section.card.key", { "aria-label": "Your key" });
  bidder = null;

  /** `changed` is called when what the bidder may do has changed. */
  constructor(gateway, changed) {
    Object.assign(this, { gateway, changed });
    this.#showChoice();
  }

  async #use(file, isNew) {
    this.bidder = file && (await Bidder.open(file, this.gateway));
    if (isNew) save(file);
    if (file) this.#showKey(isNew);
    else this.#showChoice();
    this.focus();
    this.changed();
  }

  focus() {
    this.element.querySelector("[tabindex], summary").focus();
  }

  #showChoice() {
    const { market } = this.gateway;
    const [loading, making] = [h("div"), h("div")];
    const load = async ([file]) =>
      this.#use(await readFile(file, (text) => readKeyFile(text, market)), false);
    const hint = "The name that the operator enrols. It is not secret.";
    const id = field({ label: "Your id", hint, parse: checkedId });
    const required = {};
    const onsubmit = action(making, async () => {
      const [given] = readAll(id) ?? [];
      if (given) await this.#use(newKeyFile(given, market, required), true);
    });
    fill(
      this.element,
      heading("h2", "Your key"),
      h("p.quiet", "It signs your bids, and never leaves this device."),
      h("div.buttons", fileButton("Load key file", loading, load)),
      loading,
      h(
        "form.divided",
        { onsubmit },
        h("h3", "New here?"),
        id.element,
        requirements(required),
        h("div.buttons", h("button.primary", "Make and save a key")),
        making,
      ),
    );
  }

  #showKey(isNew) {
    const { file, id, publicKey } = this.bidder;
    const [copied, unsaved, shown] = [h("div"), h("div"), h("code.public-key", publicKey)];
    const copy = async () => {
      try {
        await navigator.clipboard.writeText(publicKey);
        fill(copied, note("good", "Copied."));
      } catch {
        getSelection().selectAllChildren(shown);
        fill(copied, note("warning", "The key is selected: copy it by hand."));
      }
    };
    const strict = requirements(file, () => {
      fill(unsaved, note("warning", "Save the key file again to keep this choice."));
      this.changed();
    });
    const saveAgain = () => {
      save(file);
      fill(unsaved);
    };
    const advice =
      `Check that ${fileName(file)} is in your downloads, and keep it private: whoever has it ` +
      "can bid as you. This page forgets the key when you close it.";
    // On a phone the panel stands above the auctions, so it folds away once it has served.
    const open = isNew || matchMedia("(min-width: 900px)").matches;
    fill(
      this.element,
      h(
        "details",
        { open },
        h("summary", h("h2", h("small", "Bidding as"), " ", named(id))),
        isNew && note("warning", advice),
        h("h3", "Public key"),
        h("p.quiet", "Give this and your id to the operator, who enrols you."),
        shown,
        h("div.buttons", button("Copy public key", copy)),
        copied,
        h(
          "div.divided",
          strict,
          unsaved,
          h(
            "div.buttons",
            button("Save key file", saveAgain),
            button("Unload key", () => this.#use(null, false)),
          ),
        ),
      ),
    );
  }
}
