"""Everything that touches Ray: start-up, actors, scheduling and jobs."""
