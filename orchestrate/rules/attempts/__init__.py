"""What follows an attempt: a retry, a timeout, a verdict, a plan or a wait for a person."""
