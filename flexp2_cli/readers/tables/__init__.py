"""The users' small tables: samples, compounds, intervals, ladders and noise levels."""
