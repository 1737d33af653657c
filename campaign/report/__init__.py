"""From a store to summaries, verdicts, tables, envelopes and the page."""
