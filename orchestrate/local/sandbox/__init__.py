"""Confine a command on one machine: bubblewrap, Docker, Podman or a plain process."""
