"""The methods that give a posterior, apart from the mixture."""
