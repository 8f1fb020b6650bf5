"""The start of a script: the libraries and the lemmas that its proofs use, and no others."""

import re

_LEMMAS = {
    "split_at": """\
Lemma split_at (x m : R) : (x <= m -> False) -> (m <= x -> False) -> False.
Proof. intros L U. destruct (Rle_or_lt x m); [apply L | apply U]; lra. Qed.
""",
    "by_contradiction": """\
Lemma by_contradiction (a b : R) : (a <> b -> False) -> a = b.
Proof. destruct (Req_dec a b); tauto. Qed.
""",
    "either_side": """\
Lemma either_side x c : Rabs x >= c -> x <= - c \\/ x >= c.
Proof. split_Rabs; lra. Qed.
""",
    "abs_bounds": """\
Lemma abs_bounds x : - Rabs x <= x <= Rabs x.
Proof. split_Rabs; lra. Qed.
""",
    "quotient_minus_1": """\
Lemma quotient_minus_1 a b : b <> 0 -> a / b - 1 = (a - b) / b.
Proof. intro. now field. Qed.
""",
    "one_minus_quotient": """\
Lemma one_minus_quotient a b : b <> 0 -> 1 - a / b = (b - a) / b.
Proof. intro. now field. Qed.
""",
    "min_by_abs": """\
Lemma min_by_abs a b : Rmin a b = (a + b - Rabs (a - b)) / 2.
Proof. unfold Rmin, Rabs. destruct Rle_dec, Rcase_abs; lra. Qed.
""",
    "max_by_abs": """\
Lemma max_by_abs a b : Rmax a b = (a + b + Rabs (a - b)) / 2.
Proof. unfold Rmax, Rabs. destruct Rle_dec, Rcase_abs; lra. Qed.
""",
    "acos_by_asin": """\
Lemma acos_by_asin x : acos x = PI / 2 - asin x.
Proof. unfold acos, asin. repeat destruct Rle_dec; lra. Qed.
""",
    "asin_by_atan": """\
(* The half-angle formula. The mean of the two distances is 1 on [-1, 1], and Rabs x outside. *)
Lemma asin_by_atan x :
  asin x = 2 * atan (x / ((Rabs (1 + x) + Rabs (1 - x)) / 2 + sqrt (1 - x ^ 2))).
Proof.
  destruct (Rle_dec x (-1)) as [L | L]; [| destruct (Rle_dec 1 x) as [U | U]].
  - rewrite Rabs_left1, Rabs_pos_eq, sqrt_neg_0 by nra.
    replace (x / _) with (Ropp 1) by (field; lra).
    rewrite atan_opp, atan_1. unfold asin. destruct Rle_dec; lra.
  - rewrite Rabs_pos_eq, Rabs_left1, sqrt_neg_0 by nra.
    replace (x / _) with 1 by (field; lra).
    rewrite atan_1. unfold asin. repeat destruct Rle_dec; lra.
  - rewrite !Rabs_pos_eq, <- Rsqr_pow2, <- cos_asin by lra.
    assert (B := asin_bound x). assert (P := PI_RGT_0). set (t := asin x / 2).
    assert (0 < cos t) by (apply cos_gt_0; unfold t; lra).
    replace (x / _) with (tan t); [rewrite atan_tan; unfold t; lra |].
    replace ((1 + x + (1 - x)) / 2) with 1 by lra. rewrite <- (sin_asin x) at 1 by lra.
    replace (asin x) with (2 * t) by (unfold t; lra).
    rewrite sin_2a, cos_2a_cos. unfold tan. field. nra.
Qed.
""",
}

_CALCULUS = """\
Lemma mean_value (g d : R -> R) a b c x : a <= c <= b -> a <= x <= b ->
  (forall u, a <= u <= b -> derivable_pt_lim g u (d u)) ->
  exists u, a <= u <= b /\\ g x = g c + d u * (x - c).
Proof.
  intros C X D. destruct (Rtotal_order c x) as [L | [L | L]].
  - destruct (MVT_cor2 g d c x L) as [u [E U]]; [intros; apply D; lra | exists u; lra].
  - exists c. subst x. lra.
  - destruct (MVT_cor2 g d x c L) as [u [E U]]; [intros; apply D; lra | exists u; lra].
Qed.

Section Derivatives.
Context (t : R) {f g : R -> R} {a b : R}.
Notation slope h v := (derivable_pt_lim h t v).
Lemma restate {h v w} : slope h v -> v = w -> slope h w.
Proof. now intros H <-. Qed.
Lemma chain {h v} : slope f a -> derivable_pt_lim h (f t) v -> slope (fun s => h (f s)) (a * v).
Proof. intros F H. apply (restate (derivable_pt_lim_comp f h t a v F H)). ring. Qed.
Definition d_constant c : slope (fun _ => c) 0 := derivable_pt_lim_const c t.
Definition d_variable : slope (fun s => s) 1 := derivable_pt_lim_id t.
Definition d_neg : slope f a -> slope (fun s => - f s) (- a) := derivable_pt_lim_opp f t a.
Definition d_add : slope f a -> slope g b -> slope (fun s => f s + g s) (a + b) :=
  derivable_pt_lim_plus f g t a b.
Definition d_sub : slope f a -> slope g b -> slope (fun s => f s - g s) (a - b) :=
  derivable_pt_lim_minus f g t a b.
Definition d_mul : slope f a -> slope g b -> slope (fun s => f s * g s) (a * g t + f t * b) :=
  derivable_pt_lim_mult f g t a b.
Lemma d_div : slope f a -> slope g b -> g t <> 0 ->
  slope (fun s => f s / g s) ((a - f t / g t * b) / g t).
Proof.
  intros F G N. apply (restate (derivable_pt_lim_div f g t a b F G N)). unfold Rsqr. now field.
Qed.
Lemma d_pown n : slope f a -> slope (fun s => f s ^ n) (a * (IZR (Z.of_nat n) * f t ^ pred n)).
Proof. intro F. rewrite <- INR_IZR_INZ. exact (chain F (derivable_pt_lim_pow (f t) n)). Qed.
Lemma d_add_left c : slope f a -> slope (fun s => f s + c) a.
Proof. intro F. apply (restate (derivable_pt_lim_plus _ _ _ _ _ F (d_constant c))). ring. Qed.
Lemma d_add_right c : slope f a -> slope (fun s => c + f s) a.
Proof. intro F. apply (restate (derivable_pt_lim_plus _ _ _ _ _ (d_constant c) F)). ring. Qed.
Definition d_sub_left c : slope f a -> slope (fun s => f s - c) a := d_add_left (- c).
Lemma d_sub_right c : slope f a -> slope (fun s => c - f s) (- a).
Proof. intro F. apply (restate (derivable_pt_lim_minus _ _ _ _ _ (d_constant c) F)). ring. Qed.
Definition d_mul_left c : slope f a -> slope (fun s => f s * c) (a * c) :=
  derivable_pt_lim_scal_right f t a c.
Definition d_mul_right c : slope f a -> slope (fun s => c * f s) (c * a) :=
  derivable_pt_lim_scal f c t a.
Definition d_div_left c : slope f a -> slope (fun s => f s / c) (a / c) := d_mul_left (/ c).
Definition d_exp (F : slope f a) := chain F (derivable_pt_lim_exp (f t)).
Definition d_sin (F : slope f a) := chain F (derivable_pt_lim_sin (f t)).
Definition d_cos (F : slope f a) := chain F (derivable_pt_lim_cos (f t)).
Definition d_atan (F : slope f a) := chain F (derivable_pt_lim_atan (f t)).
Definition d_log (F : slope f a) P := chain F (derivable_pt_lim_ln (f t) P).
Definition d_sqrt (F : slope f a) P := chain F (derivable_pt_lim_sqrt (f t) P).
Lemma d_abs : slope f a -> f t <> 0 -> slope (fun s => Rabs (f s)) (a * (f t / Rabs (f t))).
Proof.
  intros F N. destruct (Rdichotomy _ _ N) as [S | S].
  - apply (restate (chain F (Rabs_derive_2 _ S))). rewrite Rabs_left by exact S. now field.
  - apply (restate (chain F (Rabs_derive_1 _ S))). rewrite Rabs_pos_eq by lra. now field.
Qed.
End Derivatives.
"""

_CAUCHY = """\
Lemma cauchy_mean_value (f g f' g' : R -> R) a b c x :
  a <= c <= b -> a <= x <= b -> x <> c -> f c = 0 -> g c = 0 ->
  (forall u, a <= u <= b ->
    derivable_pt_lim f u (f' u) /\\ derivable_pt_lim g u (g' u) /\\ g' u <> 0) ->
  g x <> 0 /\\ exists u, a <= u <= b /\\ f x / g x = f' u / g' u.
Proof.
  intros C X N F G D.
  assert (A : g x <> 0).
  { destruct (mean_value g g' a b c x C X) as [u [U ->]]; [now apply D |].
    rewrite G, Rplus_0_l. apply Rmult_integral_contrapositive_currified; [now apply D | lra]. }
  destruct (mean_value (fun t => f t * g x - g t * f x) (fun t => f' t * g x - g' t * f x)
    a b c x C X) as [u [U E]].
  { intros u U. refine (d_sub u (d_mul_left u _ _) (d_mul_left u _ _)); now apply D. }
  split; [exact A |]. exists u. split; [exact U |]. rewrite F, G in E.
  assert (S : f' u * g x = g' u * f x) by (apply (Rmult_eq_reg_r (x - c)); lra).
  destruct (D u U) as (_ & _ & B). field_simplify_eq; [lra | now split].
Qed.
"""


def prelude(body: str) -> str:
    words = set(re.findall(r"\w+", body))
    lemmas = [
        text
        for name, text in (
            _LEMMAS | {"d_variable": _CALCULUS, "cauchy_mean_value": _CAUCHY}
        ).items()
        if name in words
    ]
    lines = [
        f"From Coq Require Import Reals{' Lra' * ('lra' in words or 'lra' in ''.join(lemmas))}.",
        *["From Flocq Require Import Raux."] * bool(words & {"Zfloor", "Zceil"}),
        "From Interval Require Import Tactic.",
        "Open Scope R_scope.\n",
    ]
    return "\n".join([*lines, *lemmas])
