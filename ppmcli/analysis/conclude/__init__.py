"""From what the tasks gave to the results: the headline, rates, comparisons and disclosure control."""
