"""Where instances come from: generators and file readers."""
