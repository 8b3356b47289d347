"""What statistics are computed from: answers, completed data or adjusted weights."""
