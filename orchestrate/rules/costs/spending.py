"""Read an agent's report of money and tokens spent, and add reports up. Money is never a float."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal, InvalidOperation

from orchestrate.errors import Refused
from orchestrate.model.records import Spending

# Within these bounds, sums stay inside the 28 digits that Decimal adds exactly.
_MOST_USD = 1_000_000
_SMALLEST_USD = Decimal("1e-12")
_TOKEN_DIGITS = 12
_MOST_UNPRICED = 20
_TOKEN_OPTIONS = ("input", "output", "cache-read", "cache-write")
_PRICE_TABLE_PROVIDERS = {"bedrock": "aws", "openai-responses": "openai"}


def read_spending(options: Mapping[str, Sequence[str]], now: datetime) -> Spending:
    """Parse the options of `orchestrate-agent usage`.

    Without `--usd`, look up the model's price.
    """
    given = {name: values[-1] for name, values in options.items() if values}
    if not given:
        raise Refused("Say what was spent, with --usd, --tokens or both.")
    counts = {name: _parse_count(name, given.get(name, "0")) for name in _TOKEN_OPTIONS}
    tokens = _parse_count("tokens", given.get("tokens", "0")) or counts["input"] + counts["output"]
    if "usd" in given or "model" not in given:
        return Spending(usd=_parse_dollars(given.get("usd", "0")), tokens=tokens)
    usd = _price(given["model"], counts, now) if any(counts.values()) else None
    if usd is None:
        return Spending(tokens=tokens, unpriced=(given["model"][:200],))
    return Spending(usd=usd, tokens=tokens)


def added(total: Spending, more: Spending) -> Spending:
    """Return the sum of two amounts of spending."""
    return Spending(
        usd=total.usd + more.usd,
        tokens=total.tokens + more.tokens,
        unpriced=tuple(dict.fromkeys(total.unpriced + more.unpriced))[:_MOST_UNPRICED],
    )


def _price(model: str, counts: Mapping[str, int], now: datetime) -> Decimal | None:
    from genai_prices import Usage, calc_price  # its table takes half a second to load

    provider, _, name = model.partition(":")
    usage = Usage(**{f"{kind.replace('-', '_')}_tokens": count for kind, count in counts.items()})
    try:
        price = calc_price(
            usage,
            name,
            provider_id=_PRICE_TABLE_PROVIDERS.get(provider, provider),
            genai_request_timestamp=now,
        )
    except (LookupError, ValueError):  # an unknown model, or counts that contradict each other
        return None
    return price.total_price.quantize(_SMALLEST_USD)


def _parse_count(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= _TOKEN_DIGITS):
        raise Refused(f"--{name} takes a whole number such as 1200, not {text[:80]!r}.")
    return int(text)


def _parse_dollars(text: str) -> Decimal:
    try:
        if 0 <= (amount := Decimal(text)) <= _MOST_USD:
            return abs(amount).quantize(_SMALLEST_USD)
    except InvalidOperation:
        pass
    raise Refused(f"--usd takes an amount from 0 to {_MOST_USD:,} such as 0.25, not {text[:80]!r}.")
