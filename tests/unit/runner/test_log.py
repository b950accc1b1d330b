from orchestrate.runner.link.log import HEAD_BYTES, TAIL_BYTES, Log
from orchestrate.wire.protocol import INLINE_BYTES


def drain(log):
    log.end()
    chunks = list(iter(log.take, ""))
    assert all(len(chunk.encode()) <= INLINE_BYTES for chunk in chunks)
    return "".join(chunks)


def test_a_log_at_the_cap_is_whole():
    log, text = Log(), "x" * (HEAD_BYTES + TAIL_BYTES)
    log.write(text)
    assert drain(log) == text


def test_no_cut_splits_a_character_or_reorders_the_text():
    log = Log()
    pieces = ["a", *["€" * 100_000] * 20, "z"]
    for piece in pieces:
        log.write(piece)
    head, line, tail = drain(log).split("\n")
    assert (set(head), set(tail)) == ({"a", "€"}, {"€", "z"})
    left_out = len("".join(pieces).encode()) - len((head + tail).encode())
    assert f" {left_out:,} bytes" in line


def test_a_note_has_a_line_of_its_own():
    log = Log()
    log.note("One.")
    log.write("unfinished")
    log.note("Two.")
    assert drain(log) == "orchestrate: One.\nunfinished\norchestrate: Two.\n"
