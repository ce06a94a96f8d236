"""The experiments of Brand (2003) and of Belkin and Niyogi (2003), and one on iris."""
