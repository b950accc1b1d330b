import unittest

from payments import Method


class PaymentsTest(unittest.TestCase):
    def test_a_method_without_refunds_says_so(self):
        with self.assertRaises(NotImplementedError):
            Method().refund(5)
