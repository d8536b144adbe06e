// This module starts the page. It shows the auction named after the address's #, or else the list.

import { Gateway } from "../client/gateway.js";
import { isName } from "../protocol/announcement.js";
import { x25519 } from "../protocol/hpke.js";
import { signingKey } from "../protocol/signing.js";
import { auctionList } from "./auction_list.js";
import { auctionView } from "./auction_view.js";
import { fill, h, note, show } from "./elements.js";
import { KeyPanel } from "./key_panel.js";

async function obstacle() {
  // A frame could cover the page with its own, and a policy in a <meta> cannot forbid frames.
  if (top !== self) return "Another page has framed this one. Open it in a tab of its own.";
  if (!isSecureContext) {
    return (
      "This page came over plain HTTP, so anybody on the way could have altered it. " +
      "Open it from an https:// address, or get the file from the agent and open that."
    );
  }
  try {
    // The trial imports a fixed key, since generateKey fails now and then in WebKitGTK.
    const trial = new Uint8Array(32).fill(1);
    await Promise.all([signingKey(trial), x25519(trial)]);
    return null;
  } catch {
    return (
      "This browser lacks the cryptography that bids need (Ed25519 and X25519). " +
      "Update it, open the page in another, or use the ppmcsa command."
    );
  }
}

function start(main) {
  const gateway = new Gateway(JSON.parse(document.getElementById("market").textContent));
  const content = h("div.content");
  const keys = new KeyPanel(gateway, () => fill(content, view()));
  const refresh = () => show(content, view());

  function view() {
    const name = location.hash.slice(1);
    document.title = isName(name) ? `${name} · Spectrum auction` : "Spectrum auctions";
    if (isName(name)) return auctionView(name, gateway, keys, refresh);
    return auctionList(gateway, keys.bidder, refresh);
  }

  addEventListener("hashchange", refresh);
  fill(content, view());
  fill(main, keys.element, content);
}

obstacle().then((why) => {
  const main = document.querySelector("main");
  if (why) fill(main, note("bad", why));
  else start(main);
});
