"""A scripted model on loopback, behind the APIs of Anthropic, OpenAI and Bedrock.

The script is a function of the request's text and of how many tools have answered in it. It
returns text to say, a `Shell` command to run, a `Call` of another tool, a dict for a structured
result, a `Thought`, any of those `Stopped` early, or an HTTP status.
"""

import base64
import itertools
import json
import ssl
import struct
import threading
import uuid
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from tests.cloud.certificate import write_certificate

INPUT_TOKENS, OUTPUT_TOKENS = 1000, 100
_SHELLS = {"Bash": "command", "shell": "command", "exec_command": "cmd"}
_RESULTS = ("StructuredOutput", "final_result")
_TOOL_ANSWERS = ('"tool_result"', '"function_call_output"', '"role": "tool"', '"toolResult"')


class Shell(NamedTuple):
    command: str
    preface: str = ""  # text that the model says before the call


class Call(NamedTuple):
    tool: str
    arguments: dict


class Thought(NamedTuple):
    """A reply that holds only the model's reasoning."""

    text: str


class Stopped(NamedTuple):
    """A reply that ends for `reason`, in the API's own word. With None, its stream breaks off."""

    move: object
    reason: str | None
    within_text: bool = False  # the stream breaks before the text's block is closed


class _Reply(NamedTuple):
    text: str = ""
    thought: str = ""
    tool: str | None = None
    arguments: dict | None = None
    stopped: Stopped | None = None

    @property
    def breaks_off(self):
        return self.stopped is not None and self.stopped.reason is None

    @property
    def breaks_within_text(self):
        return self.breaks_off and self.stopped.within_text

    def reason(self, after_call, after_text):
        if self.stopped:
            return self.stopped.reason
        return after_call if self.tool else after_text


class Request(NamedTuple):
    path: str
    headers: str
    body: dict
    text: str
    turn: int


class ModelServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.script = self._tls = None
        self.requests = []
        self._thread = threading.Thread(target=self.serve_forever, args=[0.01])
        self._thread.start()

    def use_tls(self, folder):
        """Its certificate is `ca.pem` there."""
        write_certificate(folder / "ca.pem", folder / "key.pem")
        self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._tls.load_cert_chain(folder / "ca.pem", folder / "key.pem")
        self.url = self.url.replace("http:", "https:")

    def get_request(self):
        connection, address = super().get_request()
        if self._tls:
            connection = self._tls.wrap_socket(connection, server_side=True)
        return connection, address

    def play(self, *moves):
        self.script = lambda request: moves[min(request.turn, len(moves) - 1)]

    def play_once(self, *moves):
        """Answer each request with the next move, even a request that repeats the one before."""
        remaining = itertools.chain(moves, itertools.repeat(moves[-1]))
        self.script = lambda _: next(remaining)

    def close(self):
        self.shutdown()
        self._thread.join()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        api = self.path.partition("?")[0].rpartition("/")[2]
        if api not in _APIS:
            return self._send(404, {})
        text = json.dumps(body)
        turn = sum(map(text.count, _TOOL_ANSWERS))
        request = Request(self.path, str(self.headers), body, text, turn)
        self.server.requests.append(request)
        move = self.server.script(request)
        if isinstance(move, int):
            said = f"scripted trouble {move}"
            error = {"type": "api_error", "message": said}
            return self._send(move, {"type": "error", "error": error, "message": said})
        return self._send(200, _APIS[api](body, _reply(move, body)))

    def _send(self, status, reply):
        if isinstance(reply, bytes):
            kind, data = "application/vnd.amazon.eventstream", reply
        elif isinstance(reply, list):
            events = (f"event: {at['type']}\ndata: {json.dumps(at)}\n\n" for at in reply)
            kind, data = "text/event-stream", "".join(events).encode()
        else:
            kind, data = "application/json", json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(data)))
        self.send_header("Retry-After-Ms", "1")
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass


def _reply(move, body):
    tools = body.get("tools") or body.get("toolConfig", {}).get("tools", [])
    names = [(at.get("function") or at.get("toolSpec") or at).get("name") for at in tools]
    if isinstance(move, Stopped):
        return _reply(move.move, body)._replace(stopped=move)
    if isinstance(move, Thought):
        return _Reply(thought=move.text)
    if isinstance(move, Call):
        return _Reply(tool=move.tool, arguments=move.arguments)
    if isinstance(move, Shell):
        name = next(name for name in names if name in _SHELLS)
        return _Reply(move.preface, tool=name, arguments={_SHELLS[name]: move.command})
    if isinstance(move, dict):
        name = next((name for name in names if name in _RESULTS), None)
        return _Reply(tool=name, arguments=move) if name else _Reply(json.dumps(move))
    return _Reply(move)


def _id():
    return f"id_{uuid.uuid4().hex}"


def _blocks(reply):
    """Yield each of Anthropic's content blocks: whole, as it opens, and the delta that fills it."""
    if reply.thought:
        block = {"type": "thinking", "thinking": reply.thought, "signature": "signed"}
        yield block, block | {"thinking": ""}, {"type": "thinking_delta", "thinking": reply.thought}
    if reply.text:
        block = {"type": "text", "text": reply.text}
        yield block, block | {"text": ""}, {"type": "text_delta", "text": reply.text}
    if reply.tool:
        block = {"type": "tool_use", "id": _id(), "name": reply.tool, "input": reply.arguments}
        delta = {"type": "input_json_delta", "partial_json": json.dumps(reply.arguments)}
        yield block, block | {"input": {}}, delta


def _messages(body, reply):
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
    stop = {"stop_reason": reply.reason("tool_use", "end_turn"), "stop_sequence": None}
    message = {"id": _id(), "type": "message", "role": "assistant", "model": body["model"]}
    if not body.get("stream"):
        return message | stop | {"content": [at[0] for at in _blocks(reply)], "usage": usage}
    opening = message | {"content": [], "usage": usage | {"output_tokens": 1}}
    events = [{"type": "message_start", "message": opening}]
    for index, (_, empty, delta) in enumerate(_blocks(reply)):
        events += [
            {"type": "content_block_start", "index": index, "content_block": empty},
            {"type": "content_block_delta", "index": index, "delta": delta},
            {"type": "content_block_stop", "index": index},
        ]
    if reply.breaks_off:
        return events[:-1] if reply.breaks_within_text else events
    return [
        *events,
        {"type": "message_delta", "delta": stop, "usage": {"output_tokens": OUTPUT_TOKENS}},
        {"type": "message_stop"},
    ]


def _output_items(reply):
    if reply.thought:
        yield {"type": "reasoning", "summary": [{"type": "summary_text", "text": reply.thought}]}
    if reply.text:
        part = {"type": "output_text", "text": reply.text, "annotations": []}
        if reply.reason(None, None) == "refusal":
            part = {"type": "refusal", "refusal": reply.text}
        yield {"type": "message", "role": "assistant", "content": [part]}
    if reply.tool:
        call = {"call_id": _id(), "name": reply.tool, "arguments": json.dumps(reply.arguments)}
        yield {"type": "function_call", **call}


def _responses(body, reply):
    reason = reply.reason("stop", "stop")
    status = "completed" if reason in ("stop", "refusal") else "incomplete"
    items = [{"id": _id(), "status": status} | item for item in _output_items(reply)]
    usage = {"input_tokens": INPUT_TOKENS, "output_tokens": OUTPUT_TOKENS}
    response = {
        "id": _id(),
        "object": "response",
        "created_at": 1,
        "model": body["model"],
        "status": status,
        "incomplete_details": None if status == "completed" else {"reason": reason},
        "output": items,
        "usage": usage | {"total_tokens": sum(usage.values())},
    }
    if not body.get("stream"):
        return response
    events = [{"type": "response.created", "response": {"id": response["id"]}}]
    for index, item in enumerate(items):
        if reply.breaks_within_text:
            opening = {"output_index": index, "item": item | {"content": []}}
            events.append({"type": "response.output_item.added", **opening})
            events.append({"type": "response.output_text.delta", "delta": reply.text})
        else:
            events.append(
                {"type": "response.output_item.done", "output_index": index, "item": item}
            )
    return [
        *events,
        *([] if reply.breaks_off else [{"type": f"response.{status}", "response": response}]),
    ]


def _completions(body, reply):
    message = {"role": "assistant", "content": reply.text or None}
    reason = reply.reason("tool_calls", "stop")
    if reason == "refusal":
        message, reason = message | {"content": None, "refusal": reply.text}, "stop"
    if reply.thought:
        message["reasoning"] = reply.thought
    if reply.tool:
        function = {"name": reply.tool, "arguments": json.dumps(reply.arguments)}
        message["tool_calls"] = [{"id": _id(), "type": "function", "function": function}]
    usage = {"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS}
    return {
        "id": _id(),
        "object": "chat.completion",
        "created": 1,
        "model": body["model"],
        "choices": [{"index": 0, "message": message, "finish_reason": reason}],
        "usage": usage | {"total_tokens": sum(usage.values())},
    }


def _converse_stream(body, reply):
    usage = {"inputTokens": INPUT_TOKENS, "outputTokens": OUTPUT_TOKENS}
    deltas = [
        reply.thought and {"reasoningContent": {"text": reply.thought}},
        reply.text and {"text": reply.text},
        reply.tool and {"toolUse": {"input": json.dumps(reply.arguments)}},
    ]
    frames = [_frame("messageStart", {"role": "assistant"})]
    for index, delta in enumerate(filter(None, deltas)):
        block = {"contentBlockIndex": index}
        if "toolUse" in delta:
            start = {"toolUse": {"toolUseId": _id(), "name": reply.tool}}
            frames.append(_frame("contentBlockStart", block | {"start": start}))
        frames.append(_frame("contentBlockDelta", block | {"delta": delta}))
        frames.append(_frame("contentBlockStop", block))
    if not reply.breaks_off:
        frames.append(_frame("messageStop", {"stopReason": reply.reason("tool_use", "end_turn")}))
        frames.append(_frame("metadata", {"usage": usage | {"totalTokens": sum(usage.values())}}))
    return b"".join(frames)


def _invoke_stream(body, reply):
    events = _messages({"model": "claude-sonnet-4-5", "stream": True}, reply)
    chunks = (base64.b64encode(json.dumps(event).encode()).decode() for event in events)
    return b"".join(_frame("chunk", {"bytes": chunk}) for chunk in chunks)


def _frame(kind, event):
    """One message of AWS's event stream."""
    fields = {":event-type": kind, ":message-type": "event", ":content-type": "application/json"}
    head = b"".join(
        bytes([len(name)]) + name.encode() + struct.pack(">BH", 7, len(value)) + value.encode()
        for name, value in fields.items()
    )
    payload = json.dumps(event).encode()
    prelude = struct.pack(">II", len(head) + len(payload) + 16, len(head))
    message = prelude + struct.pack(">I", zlib.crc32(prelude)) + head + payload
    return message + struct.pack(">I", zlib.crc32(message))


_APIS = {
    "messages": _messages,
    "responses": _responses,
    "completions": _completions,
    "converse-stream": _converse_stream,
    "invoke-with-response-stream": _invoke_stream,
}
