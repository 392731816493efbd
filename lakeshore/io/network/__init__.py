"""What `remote.Url` needs to reach a server: the clients, the meaning of failures, retries and queries."""
