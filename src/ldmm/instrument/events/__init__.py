"""Local events: spikes, impulses and cosmic rays."""
