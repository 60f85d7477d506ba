"""How soon is a real change adopted, and how often is one reported that did not happen?"""
