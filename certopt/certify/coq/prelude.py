"""The lemmas that every Coq script starts with."""

HEADER = """\
From Coq Require Import Reals Lra.
From Flocq Require Import Raux.
From Interval Require Import Tactic.
Open Scope R_scope.

Lemma split_at (x m : R) : (x <= m -> False) -> (m <= x -> False) -> False.
Proof. intros L U. destruct (Rle_or_lt x m); [apply L | apply U]; lra. Qed.

Lemma by_contradiction (a b : R) : (a <> b -> False) -> a = b.
Proof. destruct (Req_dec a b); tauto. Qed.

Lemma min_by_abs a b : Rmin a b = (a + b - Rabs (a - b)) / 2.
Proof. unfold Rmin, Rabs. destruct Rle_dec, Rcase_abs; lra. Qed.

Lemma max_by_abs a b : Rmax a b = (a + b + Rabs (a - b)) / 2.
Proof. unfold Rmax, Rabs. destruct Rle_dec, Rcase_abs; lra. Qed.

Ltac expand := rewrite ?min_by_abs, ?max_by_abs in *; unfold tan, tanh, Rpower in *.
"""

CALCULUS = """\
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
Definition d_sinh (F : slope f a) := chain F (derivable_pt_lim_sinh (f t)).
Definition d_cosh (F : slope f a) := chain F (derivable_pt_lim_cosh (f t)).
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
