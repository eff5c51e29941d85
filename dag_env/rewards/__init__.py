"""Reward models. Each pays a round's joint action, and knows its best one in hindsight."""
