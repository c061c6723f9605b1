"""A child's visits, each with its mask, tissues and structures. Every method starts from `anatomy_of`.

Private: the public interface is `infantbrain.__all__`.
"""
