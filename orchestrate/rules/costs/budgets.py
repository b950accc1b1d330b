"""Compare spending with a budget, and read or raise a budget."""

from collections.abc import Iterable
from decimal import Decimal

from orchestrate.errors import Refused
from orchestrate.model.definitions import Budget
from orchestrate.model.fields import dollars
from orchestrate.model.records import Overrun, Spending

_WARN_AT = Decimal("0.8")


def why_used_up(budget: Budget, spent: Spending) -> str | None:
    """Return why the budget is used up, as a clause for a message, or None if it is not.

    A budget in dollars alone counts as used up once a model with no known price is used.
    """
    if budget.usd is not None and spent.usd >= budget.usd and spent.usd:
        return f"it has spent ${spent.shown['cost_usd']} of ${budget.usd}"
    if budget.tokens is not None and spent.tokens >= budget.tokens:
        return f"it has spent {spent.tokens:,} of {budget.tokens:,} tokens"
    if budget.usd is not None and budget.tokens is None and spent.unpriced:
        return f"the price of {spent.unpriced[0]} is not known, so it needs a budget in tokens"
    return None


def warns(budget: Budget, before: Spending, after: Spending) -> bool:
    """Return whether the step from `before` to `after` is the first to reach 80% of either cap."""

    def is_near_limit(spent: Spending) -> bool:
        caps = ((spent.usd, budget.usd), (spent.tokens, budget.tokens))
        return any(cap is not None and used and used >= cap * _WARN_AT for used, cap in caps)

    return is_near_limit(after) and not is_near_limit(before)


def raised(budget: Budget, to: Budget) -> Budget:
    """Return `budget` with each cap that `to` sets in place of its own."""
    usd = budget.usd if to.usd is None else to.usd
    return Budget.model_construct(usd=usd, tokens=to.tokens or budget.tokens)


def describe(overruns: Iterable[Overrun]) -> str:
    return "; ".join(f"{at.task or 'the run'}: {at.reason}" for at in overruns)


def budget_of(usd: str | None, tokens: int | None) -> Budget | None:
    """Parse the budget that a person gave. Return None if they gave neither cap."""
    if usd is None and tokens is None:
        return None
    try:
        return Budget.model_construct(usd=None if usd is None else dollars(usd), tokens=tokens)
    except ValueError as error:
        raise Refused(f"The budget is {(usd or '')[:40]!r}: {error}.") from None
