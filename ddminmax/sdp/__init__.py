"""From a problem to the semidefinite program (SDP) of one step, in well-scaled coordinates."""
