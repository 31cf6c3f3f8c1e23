"""Work spread over processes and machines: batch jobs and fleets."""
