"""What a run's agents leave beside their steps: answers to calls, notes and spending by task.

Each `*_write` method returns a write for the caller to add to a step's or the run's transaction.
"""

from orchestrate.model.records import RunRef, Spending, Step, Stored, Value
from orchestrate.ports import Put, Table
from orchestrate.store import keys, rows


class Answer(Stored):
    """The reply to one call of an agent, kept so that a repeated call gets the same reply."""

    text: Value
    refused: bool = False


class Note(Stored):
    """A value on the blackboard. Its `version` is its revision."""

    value: Value
    step: str
    attempt: int


class Account(Stored):
    """What has been spent under the budget of one task in one scope."""

    spending: Spending = Spending()


class AgentRecords:
    def __init__(self, table: Table, run: RunRef) -> None:
        self._table = table
        self._run = run

    def answer(self, step: Step, call: str) -> Answer | None:
        return rows.get(self._table, Answer, keys.answer(self._run, step, call))

    def answer_write(self, step: Step, call: str, answer: Answer) -> Put:
        return rows.put(keys.answer(self._run, step, call), answer)

    def note(self, name: str) -> Note | None:
        return rows.get(self._table, Note, keys.note(self._run, name))

    def note_write(self, name: str, note: Note) -> Put:
        return rows.put(keys.note(self._run, name), note)

    def account(self, scope: str, task: str) -> Account:
        return rows.get(self._table, Account, keys.account(self._run, scope, task)) or Account()

    def account_write(self, scope: str, task: str, account: Account) -> Put:
        return rows.put(keys.account(self._run, scope, task), account)
