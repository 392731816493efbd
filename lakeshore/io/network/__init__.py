"""What `remote.Url` needs to reach a server: addresses, clients, the meaning of failures, and retries."""
