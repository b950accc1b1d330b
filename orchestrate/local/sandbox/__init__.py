"""The back ends that confine a command on one machine: bubblewrap, Docker, Podman or a process."""
