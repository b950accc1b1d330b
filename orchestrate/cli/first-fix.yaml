# Store the key once:  printf %s "$$$secret" | orchestrate secret create --id $secret
# Then:                orchestrate run $file --input goal="Fix the failing test."
name: first-fix
input:
  goal: Make the tests pass.$branch

# The agent works in a checkout of your last commit. Your own files stay as they are.
repository:
  url: $url$setup

agents:
  - id: coder
    harness: $harness$model
    api_key_secret: $secret
    prompt: You make the smallest change that does the job, and run the tests before you answer.
    max_turns: 50
$containers
tasks:
  - id: fix
    agent: coder
    prompt: |
      {{ input.goal }}$how_to_test
      Answer with a summary of the change.$placement
    # If this command fails, the next attempt gets its output, and goes on from the work.
    $verify
    retry: {attempts: 3, delay: 1s}
    commit: "{{ input.goal }}"
$ending
