"""Shape refinement: from free profiles to profiles that share one shape per compound."""
