"""A command that refuses an option given twice, where click would keep the last in silence."""

from collections import Counter

import click

_OVERRIDABLE = ("config", "market")
"""A wrapper script may give these, and let its caller give them again."""


class OnceEach(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in Counter(given).items():
            single = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
            repeated = single and times > 1 and option.name not in _OVERRIDABLE
            if repeated and not ctx.resilient_parsing:
                name = option.opts[0]
                sites = "; for several sites, use --from TABLE" if name == "--at" else ""
                raise click.UsageError(f"{name} is given {times} times; give it once{sites}", ctx)
        return super().parse_args(ctx, args)
