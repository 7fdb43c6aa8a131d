"""PAM-CRASH (VPS) decks."""
