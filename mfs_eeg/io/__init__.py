"""Readers and writers. All guessing at units and dialects lives here."""
