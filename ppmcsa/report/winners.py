"""The winners as CSV."""

import csv
import io

from ppmcsa.market.outcome import Outcome
from ppmcsa.text import amount, channel_list, spreadsheet_text


def winners_csv(outcome: Outcome) -> bytes:
    """With a byte-order mark, without which Excel misreads UTF-8."""

    def money(units: int | None) -> str:
        return amount(units or 0, outcome.parameters.decimals, grouped=False)

    rows = [
        ("seller", sale.id, sale.channels, money(outcome.seller_price), money(sale.amount), "")
        for sale in outcome.sellers
    ] + [
        ("buyer", b.id, b.channels, money(b.price), money(b.amount), channel_list(b.assigned))
        for b in outcome.buyers
    ]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(("role", "id", "channels", "price", "amount", "assigned", "auction"))
    writer.writerows(
        [spreadsheet_text(str(cell)) for cell in (*row, outcome.auction)] for row in rows
    )
    return text.getvalue().encode("utf-8-sig")
