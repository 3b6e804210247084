"""All that a reader must trust: plans are verified here, and cuts are made from duals here."""
