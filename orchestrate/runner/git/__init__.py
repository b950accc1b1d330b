"""Git: the checkouts that agents work in, and the clone, merge and push that a runner does itself.

Git runs outside the sandbox only in a bare repository that no agent can write to, and that takes an
agent's objects only once they are verified. In an agent's folder it runs only inside the sandbox:
see `scripts/checkout.py`.
"""
