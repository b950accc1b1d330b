# Audits this repository's source. It needs no model, no account and no git.
name: audit
input:
  longest_function: 30 # lines
  longest_file: 200 # lines
  most_branches: 10 # in one function
  summary_lines: 10
files: [scripts, ../../orchestrate]

tasks:
  - id: packages
    command: [python3, scripts/packages.py, orchestrate]
    next_task: each-package

  - id: each-package
    foreach_from: result
    foreach_template_task_id: analyse
    foreach_mode: parallel
    max_concurrency: 4
    next_task: any-findings

  - id: analyse
    prompt: '{"package": "{{ item }}", "limits": {{ input }}}'
    command: [python3, scripts/analyse.py]

  - id: any-findings
    condition: result.exists(report, size(report.findings) > 0)
    true_next_task_id: summarise
    false_next_task_id: all-clear

  - id: all-clear
    command: [echo, Nothing is over a limit.]
    next_task: report

  # The first draft lists every finding. Each revision groups them more coarsely.
  - id: summarise
    command: [python3, scripts/summarise.py]
    next_task: check

  - id: check
    prompt: "{{ result }}"
    command: [python3, scripts/check.py]
    condition: result.passed
    true_next_task_id: accept
    false_next_task_id: revise

  - id: revise
    goto_target_task_id: summarise
    goto_prompt: "{{ result.feedback }}"
    max_turns: 4

  - id: accept
    prompt: "{{ steps.summarise.result }}"
    command: cat
    next_task: report

  - id: report
    prompt: "{{ result }}"
    command: [python3, scripts/report.py]
