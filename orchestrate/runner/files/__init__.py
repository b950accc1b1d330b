"""Files that go into an attempt's folders, and those that come out."""
