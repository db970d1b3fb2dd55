"""What builds the manual as a site, and runs its tutorial."""
