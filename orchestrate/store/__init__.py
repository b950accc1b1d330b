"""Read and write records through the table and blob ports. Only this package knows row keys."""
