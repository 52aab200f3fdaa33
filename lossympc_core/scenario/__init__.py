"""What a simulation is: the data model of a scenario and the readers of users' files."""
