"""From a ranking to a decision, by resampling. Private: users reach these functions at the top level."""
