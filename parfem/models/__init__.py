"""Material laws, kinematics, and materials by region."""
