"""Build the keys of rows and blobs. These strings are stored: changing one needs a migration.

A store that has a partition to itself, such as `series.py`, keeps that partition's keys.
"""

import hashlib
from datetime import UTC, datetime

from orchestrate.model.records import RunRef, Step
from orchestrate.ports import Key

OUTBOX = "outbox#"
RUNS = "run#"
STEPS = "step#"
DEPENDENTS = "dependent#"
ACCESS_KEYS = "key#"
KEYED = "keyed"
SECRETS = "secret#"
DELIVERIES_DUE = "deliveries-due"
ENDED = "ended"
UNFINISHED = "unfinished"
POOLS = "pools"
WORKSPACES = "workspaces"


def moment(at: datetime) -> str:
    """Format a time so that the strings sort in time order."""
    return at.astimezone(UTC).isoformat(timespec="microseconds")


def workspace_partition(workspace: str) -> str:
    return f"workspace#{workspace}"


def presence(workspace: str) -> Key:
    return Key(WORKSPACES, workspace)


def totals_partition(workspace: str) -> str:
    return f"totals#{workspace}"


def sweep_log_partition(workspace: str) -> str:
    return f"sweeps#{workspace}"


def other_rows_of(workspace: str) -> list[tuple[str, str]]:
    """Return the partitions and prefixes of a workspace's rows that a deletion simply removes."""
    return [
        (POOLS, f"{workspace}#"),
        (totals_partition(workspace), ""),
        (sweep_log_partition(workspace), ""),
        (admission(workspace, 0, "").partition, ""),
    ]


def run_partition(run: RunRef) -> str:
    return f"run#{run.workspace}#{run.id}"


def outbox_partition(run: RunRef) -> str:
    return f"{OUTBOX}{run.workspace}#{run.id}"


def run_of_outbox(partition: str) -> RunRef | None:
    """Return the run whose outbox this partition is, or None for any other partition."""
    return RunRef(*partition.split("#")[1:]) if partition.startswith(OUTBOX) else None


def run_of(key: Key) -> RunRef | None:
    """Return the run if this is its own row or one in its partition, such as a step."""
    kind, *names = key.partition.split("#")
    if kind == "workspace" and key.sort.startswith(RUNS):
        return RunRef(names[0], key.sort.removeprefix(RUNS))
    return RunRef(*names) if kind == "run" else None


def unfinished(run: RunRef) -> Key:
    return Key(UNFINISHED, f"{run.workspace}#{run.id}")


def ended(run: RunRef, at: datetime) -> Key:
    return Key(ENDED, f"{moment(at)}#{run.workspace}#{run.id}")


def archived_partitions(run: RunRef) -> list[str]:
    """Return the partitions that move to the archive with a run."""
    return [run_partition(run), journal_partition(run)]


def inbox_partition(workspace: str) -> str:
    return f"inbox#{workspace}"


def inbox_entry(run: RunRef, step_id: str) -> Key:
    return Key(inbox_partition(run.workspace), f"{run.id}#{step_id}")


def dependent(run: RunRef, later: str) -> Key:
    """Return the key that records that the run `later` waits for `run`."""
    return Key(run_partition(run), DEPENDENTS + later)


def journal_partition(run: RunRef) -> str:
    return f"journal#{run.workspace}#{run.id}"


def run(ref: RunRef) -> Key:
    return Key(workspace_partition(ref.workspace), RUNS + ref.id)


def step(run: RunRef, step_id: str) -> Key:
    return Key(run_partition(run), STEPS + step_id)


def ledger(run: RunRef, scope: str) -> Key:
    return Key(run_partition(run), f"ledger#{scope}")


def tally(run: RunRef, foreach: str) -> Key:
    return Key(run_partition(run), f"tally#{foreach}")


def receipt(run: RunRef, cause: str) -> Key:
    return Key(run_partition(run), f"receipt#{cause}")


def sandbox(run: RunRef) -> Key:
    return Key(run_partition(run), "sandbox")


def allowance(run: RunRef, claimant: str = "") -> Key:
    return Key(run_partition(run), f"allowance#{claimant}")


def account(run: RunRef, scope: str, task: str) -> Key:
    return Key(run_partition(run), f"account#{scope}#{task}")


def note(run: RunRef, name: str) -> Key:
    return Key(run_partition(run), f"board#{name}")


def answer(run: RunRef, step: Step, call: str) -> Key:
    return Key(run_partition(run), f"answer#{step.id}#{step.epoch}#{call}")


def environment(run: RunRef, id_: str) -> Key:
    return Key(run_partition(run), f"environment#{id_}")


def vacancy(run: RunRef, kind: str, environment_id: str = "") -> Key:
    return Key(run_partition(run), f"vacant#{kind}#{environment_id}")


def outbox_entry(run: RunRef, journal: str, at: datetime, subject: str, version: int) -> Key:
    return Key(outbox_partition(run), f"{journal}#{moment(at)}#{subject}#{version}")


def journal_head(run: RunRef, journal: str) -> Key:
    return Key(journal_partition(run), f"head#{journal}")


def journal_published(run: RunRef, journal: str) -> Key:
    return Key(journal_partition(run), f"published#{journal}")


def journal_page(run: RunRef, journal: str, last_cursor: int) -> Key:
    return Key(journal_partition(run), f"{journal}#{last_cursor:012d}")


def access_key(workspace: str, key_id: str) -> Key:
    return Key(workspace_partition(workspace), ACCESS_KEYS + key_id)


def admission(workspace: str, expires: int, digest: str) -> Key:
    return Key(f"admissions#{workspace}", f"{expires:012d}#{digest}")


def secret(workspace: str, name: str) -> Key:
    return Key(workspace_partition(workspace), SECRETS + name)


def input_key(workspace: str) -> Key:
    return Key(workspace_partition(workspace), "input-key")


def key_listing(workspace: str, key_id: str) -> Key:
    return Key(KEYED, f"{workspace}#{key_id}")


def catalog(workspace: str) -> Key:
    return Key(workspace_partition(workspace), "catalog")


def snapshot(workspace: str, sha256: str) -> str:
    return f"catalogs/{workspace}/{sha256}"


def started(workspace: str, noun: str, target: str, run_id: str) -> Key:
    return Key(f"started#{workspace}#{noun}#{target}", run_id)


def deliveries_partition(workspace: str) -> str:
    return f"deliveries#{workspace}"


def delivery(workspace: str, delivery_id: str) -> Key:
    return Key(deliveries_partition(workspace), delivery_id)


def delivery_due(at: datetime, workspace: str, webhook: str, delivery_id: str) -> Key:
    return Key(DELIVERIES_DUE, f"{moment(at)}#{workspace}#{webhook}#{delivery_id}")


def announced(run: RunRef, webhook: str) -> Key:
    return Key(journal_partition(run), f"announced#{webhook}")


def replay(workspace: str, name: str) -> Key:
    return Key(f"replay#{workspace}#{hashlib.sha256(name.encode()).hexdigest()}", "replay")


def upload(workspace: str, sha256: str) -> str:
    """Return the blob key of an upload. Runs refer to it for as long as they are kept."""
    return f"uploads/{workspace}/{sha256}"


def blob(run: RunRef, name: str) -> str:
    return f"runs/{run.workspace}/{run.id}/{name}"
