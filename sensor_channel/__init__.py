"""The lossy link from the sensor to the controller, and the process that runs it."""
