"""What the commands share: data, problems, peers, drawing and reports. None is a command."""
