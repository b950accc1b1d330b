# One agent fixes a bug until the tests pass, and another reviews the fix, until it approves. The
# result is a branch in your repository.
#
#   orchestrate run examples/fix-review/workflow.yaml --repo ~/project \
#     --input bug="What goes wrong" --input branch=agent/fix-login
#
# It needs `claude` and `codex`, and the secrets ANTHROPIC_API_KEY and OPENAI_API_KEY.
name: fix-review
input:
  bug: Describe the bug here.
  branch: agent/fix

# --repo takes the place of this url. To publish to a forge, write its URL here, and name the
# secret that holds your token as `auth`.
repository:
  url: https://github.com/you/project

agents:
  - id: engineer
    harness: claude-code
    prompt: You fix bugs with the smallest change, and add a test that fails without it.
  - id: reviewer
    harness: codex
    prompt: You review changes. Approve only one that fixes the cause, and has a test.

tasks:
  - id: fix
    agent: engineer
    prompt: |
      Fix this bug: {{ input.bug }}
      Answer with a summary of the change.
    verify: {command: python3 -m unittest} # write your own test command here
    retry: {attempts: 3, delay: 1s}
    commit: "Fix: {{ input.bug }}"
    next_task: review

  - id: review
    agent: reviewer
    prompt: |
      Review the fix that `git diff $ORCHESTRATE_BASE` shows. The tests pass.
      The bug: {{ input.bug }}
    output_schema:
      type: object
      properties: {approved: {type: boolean}, feedback: {type: string}}
      required: [approved, feedback]
      additionalProperties: false
    commit: false
    next_task: approved

  - id: approved
    condition: result.approved
    true_next_task_id: ship
    false_next_task_id: again

  - id: again
    goto_target_task_id: fix
    goto_prompt: |
      Your fix, which is in the checkout, was sent back: {{ steps.review.result.feedback }}
    max_turns: 3

  - id: ship
    publish: {branch: "{{ input.branch }}"}
