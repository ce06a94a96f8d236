"""Every contender on every data set, each in a process of its own."""
