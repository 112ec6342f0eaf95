from tocsin.client.remote import Remote, stream_path

__all__ = ["Remote", "stream_path"]
