"""What do the calls cost in time and memory?"""
